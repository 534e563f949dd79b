"""The HTML pages of sweeps and studies."""

import jinja2


def rendered(template: str, **values: object) -> str:
    """`template` is a path below this package. All values are escaped."""
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    return templates.get_template(template).render(**values)
