from dvnfp_client.cli import main

main()
