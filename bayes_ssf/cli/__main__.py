"""``python -m bayes_ssf.cli`` is the ``bayes-ssf`` command."""

from bayes_ssf.cli.app import main

if __name__ == "__main__":
    main()
