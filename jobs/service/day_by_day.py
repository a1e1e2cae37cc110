"""Reading days from an archive that may fail on some of them."""

from collections.abc import Callable, Iterable

from ...conf import InputError, ServiceError

_MOST_FAILED_DAYS = 3  # After so many, it is the archive that fails, and not single days.


def read_day_by_day(days: Iterable[int], read_day: Callable[[int], None], after_each: Callable[[int], bool]) -> None:
    """Read the days in turn. `after_each` is given each one that was read, and says whether to go on.

    A day that cannot be read does not hold up the others, unless several fail. Its error is raised at the end.
    """
    errors: list[InputError | ServiceError] = []
    for day in days:
        try:
            read_day(day)
        except (InputError, ServiceError) as error:
            errors.append(error)
            if len(errors) == _MOST_FAILED_DAYS:
                break
            continue
        if not after_each(day):
            break
    if errors:
        raise errors[0]
