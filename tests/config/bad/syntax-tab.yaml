store:
	path: data
