"""`python -m geokrige_gis`"""

from geokrige_gis.cli.main import main

if __name__ == "__main__":
    main()
