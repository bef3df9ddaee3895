import sys

from tlmpi_analysis.cli import main

sys.exit(main())
