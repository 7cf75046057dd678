from fadeloop.cli import main

main()
