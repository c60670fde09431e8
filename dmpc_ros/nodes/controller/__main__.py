import sys

from dmpc_ros.nodes.controller import main

sys.exit(main())
