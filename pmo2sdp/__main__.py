from pmo2sdp.cli.main import run

run()
