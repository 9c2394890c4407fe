"""What a call says on its way."""

import warnings


def with_notices(call, *arguments, **options):
    """Its value, and its notices as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        value = call(*arguments, **options)
    return value, "\n".join(str(one.message) for one in caught if one.category is UserWarning)
