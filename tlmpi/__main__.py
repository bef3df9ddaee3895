import sys

from tlmpi.cli import main

sys.exit(main())
