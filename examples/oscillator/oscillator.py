"""A damped, hardening (Duffing) oscillator under a half-sine pulse."""

import math

STEP = 0.04  # seconds
STEPS = 150  # well past the first and largest swing


def peak_response(mass, stiffness, hardening, damping, force, duration):
    """The largest displacement, by fourth-order Runge-Kutta."""
    friction = 2 * damping * math.sqrt(stiffness * mass)

    def acceleration(t, x, v):
        load = force * math.sin(math.pi * t / duration) if t < duration else 0.0
        return (load - friction * v - stiffness * x * (1 + hardening * x * x)) / mass

    x = v = peak = 0.0
    half = STEP / 2
    for step in range(STEPS):
        t = step * STEP
        a1 = acceleration(t, x, v)
        a2 = acceleration(t + half, x + half * v, v + half * a1)
        a3 = acceleration(t + half, x + half * (v + half * a1), v + half * a2)
        a4 = acceleration(t + STEP, x + STEP * (v + half * a2), v + STEP * a3)
        x += STEP * (v + STEP * (a1 + a2 + a3) / 6)
        v += STEP * (a1 + 2 * a2 + 2 * a3 + a4) / 6
        peak = max(peak, abs(x))
    return {"peak": peak}
