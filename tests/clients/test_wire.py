"""Our .proto files against the descriptors in PyPI's `p4runtime`."""

import sys

from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from rig import run

FILES = (
    "p4.v1.p4runtime",
    "p4.v1.p4data",
    "p4.config.v1.p4info",
    "p4.config.v1.p4types",
    "google.rpc.status",
)


def published(module, monkeypatch):
    """Read in another process, as finsy has registered its own copies in this one."""
    monkeypatch.setenv("PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION", "python")
    script = f"import {module}_pb2 as m; print(m.DESCRIPTOR.serialized_pb.hex())"
    return FileDescriptorProto.FromString(
        bytes.fromhex(run(sys.executable, "-c", script))
    )


def facts(scope, messages, enums):
    """Everything that the binary, text and JSON encodings depend on."""
    for enum in enums:
        yield from (
            (scope, enum.name, value.name, value.number) for value in enum.value
        )
    for message in messages:
        name = f"{scope}.{message.name}"
        yield name, message.options.map_entry
        for field in message.field:
            oneof = (
                field.HasField("oneof_index")
                and message.oneof_decl[field.oneof_index].name
            )
            yield (
                name,
                field.name,
                field.number,
                field.label,
                field.type,
                field.type_name,
                oneof,
            )
        yield from facts(name, message.nested_type, message.enum_type)


def all_facts(file):
    methods = {
        (
            service.name,
            m.name,
            m.input_type,
            m.output_type,
            m.client_streaming,
            m.server_streaming,
        )
        for service in file.service
        for m in service.method
    }
    return methods | set(facts(file.package, file.message_type, file.enum_type))


def test_every_message_and_call_is_the_published_one(build, monkeypatch):
    ours = {
        file.name: file
        for file in FileDescriptorSet.FromString(build.descriptors.read_bytes()).file
    }
    for module in FILES:
        theirs = published(module, monkeypatch)
        assert all_facts(theirs), module
        assert all_facts(ours[theirs.name]) == all_facts(theirs)
