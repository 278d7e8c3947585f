import sys

from exageo_py.cli.main import main

sys.exit(main())
