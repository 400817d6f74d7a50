// Every release: the folder that holds its record, and its commit. See docs/releasing.md.
release!(v0_1_0, "888d00b44894173f9de19e8445aae4b68ce8ad26");
