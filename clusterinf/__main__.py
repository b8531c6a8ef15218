from clusterinf.cli import console_main

console_main()
