; An Ethernet switch for DPDK's SWX pipeline, the same as l2.p4.

struct ethernet_h {
	bit<48> dst_addr
	bit<48> src_addr
	bit<16> ethertype
}

header ethernet instanceof ethernet_h

struct metadata_t {
	bit<32> port
}

metadata instanceof metadata_t

struct forward_t {
	bit<32> port
}

action forward args instanceof forward_t {
	mov m.port t.port
	return
}

action discard args none {
	drop
}

table destinations {
	key {
		h.ethernet.dst_addr exact
	}
	actions {
		forward
		discard
	}
	default_action discard args none const
	size 4096
}

apply {
	rx m.port
	extract h.ethernet
	table destinations
	emit h.ethernet
	tx m.port
}
