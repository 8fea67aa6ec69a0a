"""Run a command as one rank, and then print its peak resident memory to standard error."""

import resource
import subprocess
import sys

code = subprocess.run(sys.argv[1:], close_fds=False).returncode
sys.stderr.write(f"peak bytes: {1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss}\n")
sys.exit(code)
