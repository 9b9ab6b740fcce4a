"""How engineers write things down: numbers, text files and tables of settings. Internal."""
