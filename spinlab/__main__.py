import sys

from spinlab.cli import main

sys.exit(main())
