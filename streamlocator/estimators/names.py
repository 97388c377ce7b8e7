"""The methods' public names, apart from the methods so that the command line can list them quickly."""

METHOD_NAMES = (
    "two-terminal-ls",
    "les",
    "unsynchronized",
    "two-end-lumped",
    "symmetrical",
    "reactance",
    "takagi",
    "modified-takagi",
    "eriksson",
    "eriksson-limiter-1",
    "eriksson-limiter-2",
    "series-parallel",
    "novosel",
    "das",
    "bukvisova",
    "remote-current",
    "resistive-ls",
)
