from dvnfp_node.cli import main

main()
