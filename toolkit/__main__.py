from orbitq.cli import main

main()
