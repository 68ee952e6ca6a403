from fedglm._cli import main

main()
