; An IPv4 router for DPDK's SWX pipeline, the same as router.p4.

struct ethernet_h {
	bit<48> dst_addr
	bit<48> src_addr
	bit<16> ethertype
}

struct ipv4_h {
	bit<8> version_ihl
	bit<8> tos
	bit<16> total_length
	bit<16> id
	bit<16> fragment
	bit<8> ttl
	bit<8> protocol
	bit<16> checksum
	bit<32> src_addr
	bit<32> dst_addr
}

header ethernet instanceof ethernet_h
header ipv4 instanceof ipv4_h

struct metadata_t {
	bit<32> port
}

metadata instanceof metadata_t

struct via_t {
	bit<48> next_hop
	bit<32> port
}

action via args instanceof via_t {
	mov h.ethernet.src_addr h.ethernet.dst_addr
	mov h.ethernet.dst_addr t.next_hop
	mov m.port t.port
	sub h.ipv4.ttl 1
	mov h.ipv4.checksum 0
	ckadd h.ipv4.checksum h.ipv4
	return
}

action discard args none {
	drop
}

table routes {
	key {
		h.ipv4.dst_addr lpm
	}
	actions {
		via
		discard
	}
	default_action discard args none const
	size 4096
}

apply {
	rx m.port
	extract h.ethernet
	jmpneq OTHER h.ethernet.ethertype 0x800
	extract h.ipv4
	table routes
	emit h.ethernet
	emit h.ipv4
	tx m.port
	OTHER : drop
}
