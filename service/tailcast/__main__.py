from tailcast.cli.main import main

main()
