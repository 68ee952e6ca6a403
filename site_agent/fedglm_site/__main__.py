from fedglm_site.cli import main

main()
