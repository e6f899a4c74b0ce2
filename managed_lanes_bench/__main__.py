from managed_lanes_bench._cli import main

raise SystemExit(main())
