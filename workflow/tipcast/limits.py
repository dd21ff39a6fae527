"""Bounds on input, far above real use, that are checked before any work or allocation."""

from tipcast.errors import InputError

EXPRESSION_LENGTH = 20_000
NESTING = 40
TERMS = 200_000
EXPONENT = 100
EQUATIONS = 500
QUANTITIES = 32
DIMENSION = 4096
UNKNOWNS = 1_000_000
MONOMIALS = 3000
YAML_BYTES = 5_000_000
YAML_NODES = 200_000
STORED_VALUES = 250_000_000
STEPS = 100_000_000_000


def check_size(values: float, what: str, fix: str) -> None:
    """Refuse an array of more than STORED_VALUES numbers."""
    if values > STORED_VALUES:
        raise InputError(
            f"{what} would hold {values:.2g} numbers, over the limit of {STORED_VALUES:.2g}. {fix}"
        )


def check_steps(steps: float, fix: str) -> None:
    """Refuse a run of more than STEPS time steps."""
    if steps > STEPS:
        raise InputError(
            f"a run would take {steps:.2g} steps, over the limit of {STEPS:.0e}. {fix}"
        )
