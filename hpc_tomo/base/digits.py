"""Numbers as people read them."""


def significant(value: float, digits: int = 3) -> str:
    """Rounded to so many digits, but 150 stays 150 and does not become 1.5e+02."""
    return f"{float(f'{value:.{digits}g}'):.10g}"
