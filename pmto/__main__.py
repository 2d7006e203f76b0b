from pmto._cli import main

main()
