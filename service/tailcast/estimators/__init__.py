"""The mathematics. An estimator is a coroutine over standard normal space; see `base.py`."""
