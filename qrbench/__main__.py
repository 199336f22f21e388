from qrbench.cli import main

main(prog_name="qrbench")
