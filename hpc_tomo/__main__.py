"""python -m hpc_tomo"""

import sys

from hpc_tomo.cli import main

sys.exit(main())
