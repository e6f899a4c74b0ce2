"""Our versions of the paper's figures, drawn from the tables that `reproduce` stored."""

from pathlib import Path

from matplotlib.figure import Figure

from managed_lanes_env.utils.errors import InputError
from managed_lanes_env.utils.files import PathLike


def paper(folder: PathLike = "reproduction", *, quick: bool = False) -> dict[str, Figure]:
    """Draw our versions of the paper's figures, from the tables of `managed-lanes reproduce`.

    Args:
        folder: The folder that the command wrote.
        quick: Whether to use the tables that `--quick` wrote.

    Returns:
        The figures whose tables are in the folder, by names such as "figure-8".

    Raises:
        InputError: If the folder has no tables to draw, or a table is damaged.
    """
    from managed_lanes_bench.plots.paper_figures import catalog  # slow to import, and seldom needed

    folder = Path(folder)
    figures = {name: catalog.draw(name, folder, quick) for name in catalog.drawable(folder, quick)}
    if not figures:
        raise InputError(
            f"{folder} holds no tables to draw; run managed-lanes reproduce{' --quick' * quick}"
            + ", or pass quick=True" * bool(catalog.drawable(folder, True))
        )
    return figures
