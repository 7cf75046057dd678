"""Every sentence about a result, for a terminal or a page. Studies give only figures."""
