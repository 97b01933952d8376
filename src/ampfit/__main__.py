from ampfit.cli.main import main

main()
