from pmto._cli._app import main

main()
