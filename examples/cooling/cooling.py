"""A hot part that cools by convection and by radiation."""


def temperature(start, convection, radiation, steps):
    """In kelvin after ten minutes in air at 300 K, by the midpoint rule."""

    def rate(kelvin):
        return -convection * (kelvin - 300) - radiation * (kelvin**4 - 300**4)

    kelvin, step = start, 600 / steps
    for _ in range(steps):
        kelvin += step * rate(kelvin + step / 2 * rate(kelvin))
    return kelvin
