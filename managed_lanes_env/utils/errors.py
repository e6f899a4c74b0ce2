"""The error that means a user's mistake, as opposed to a bug of ours."""


class InputError(ValueError):
    """A value, a file or an option that cannot be used. Its message says why, and what to do.

    It is a `ValueError`. An argument of the wrong type raises a `TypeError` instead.

    Examples:
        >>> from managed_lanes_env import InputError, ManagedLaneEnv
        >>> try:
        ...     ManagedLaneEnv(action="cents")
        ... except InputError as error:
        ...     print(error)
        action is 'cents'; it must be one of 'normalized', 'dollars'
    """
