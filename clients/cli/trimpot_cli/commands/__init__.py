"""One module for each group of subcommands. They import what is slow only when they run."""
