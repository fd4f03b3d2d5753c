"""The XDP router's speed, beside other forwarders in the same run. docs/speed.md gives the method."""
