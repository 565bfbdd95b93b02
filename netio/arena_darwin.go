package netio

func adviseHugePages([]byte) {}
