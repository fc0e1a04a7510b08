"""PTF cases for a switch whose station 00:00:00:00:00:02 is on port 2, and which floods the rest."""

import ptf
from ptf import testutils
from ptf.base_tests import BaseTest


class Case(BaseTest):
    def setUp(self):
        super().setUp()
        self.dataplane = ptf.dataplane_instance
        self.dataplane.flush()


class Unicast(Case):
    def runTest(self):
        for tagged in (False, True):
            packet = testutils.simple_tcp_packet(
                eth_dst="00:00:00:00:00:02", dl_vlan_enable=tagged, vlan_vid=7
            )
            testutils.send_packet(self, 1, packet)
            testutils.verify_packets(self, packet, [2])


class Flood(Case):
    def runTest(self):
        packet = testutils.simple_arp_packet()
        testutils.send_packet(self, 2, packet)
        testutils.verify_packets(self, packet, [1, 3])
