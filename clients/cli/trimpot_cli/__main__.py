from trimpot_cli.main import main

main()
