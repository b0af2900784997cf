/** The part of the Container Storage Interface, version 1, that a node plugin with no staging needs. */
import { status, type ServiceDefinition } from '@grpc/grpc-js';
import protobuf from 'protobufjs';

/** The `driver` of a PersistentVolume. */
export const DRIVER_NAME = 'dbfs.csi';

/** Only the numbers and types of fields travel, and a field that is left out here is skipped. So secrets are never decoded. */
const { root } = protobuf.parse(`
  syntax = "proto3";
  package csi.v1;

  service Identity {
    rpc GetPluginInfo(Nothing) returns (Plugin);
    rpc GetPluginCapabilities(Nothing) returns (Nothing);
    rpc Probe(Nothing) returns (Readiness);
  }
  service Node {
    rpc NodeGetInfo(Nothing) returns (Machine);
    rpc NodeGetCapabilities(Nothing) returns (Nothing);
    rpc NodePublishVolume(Publish) returns (Nothing);
    rpc NodeUnpublishVolume(Unpublish) returns (Nothing);
  }

  message Nothing {}
  message Plugin { string name = 1; string version = 2; }
  message Readiness { Flag ready = 1; }
  message Flag { bool value = 1; }
  message Machine { string nodeId = 1; }
  message Publish {
    string volumeId = 1;
    string targetPath = 4;
    Capability capability = 5;
    bool readOnly = 6;
    map<string, string> attributes = 8;
  }
  message Capability { Nothing block = 1; Filesystem filesystem = 2; Access access = 3; }
  message Filesystem { repeated string options = 2; }
  message Access { int32 mode = 1; }
  message Unpublish { string volumeId = 1; string targetPath = 2; }
`);

/** SINGLE_NODE_READER_ONLY and MULTI_NODE_READER_ONLY. */
export const READER_MODES = [2, 3];

/** The kubelet acts on the code, and shows the message among the pod's events. */
export class CsiError extends Error {
  override readonly name = 'CsiError';
  readonly code: status;

  constructor(code: keyof typeof status, message: string) {
    super(message);
    this.code = status[code];
  }
}

export function serviceDefinition(service: 'Identity' | 'Node'): ServiceDefinition {
  const codec = (name: string): [(value: object) => Buffer, (bytes: Buffer) => object] => {
    const type = root.lookupType(name);
    return [
      (value) => Buffer.from(type.encode(value).finish()),
      (bytes) => type.toObject(type.decode(bytes), { defaults: true }),
    ];
  };
  const methods = root.lookupService(service).methodsArray.map(({ name, requestType, responseType }) => {
    const [requestSerialize, requestDeserialize] = codec(requestType);
    const [responseSerialize, responseDeserialize] = codec(responseType);
    const unary = { path: `/csi.v1.${service}/${name}`, requestStream: false, responseStream: false };
    return [name, { ...unary, requestSerialize, requestDeserialize, responseSerialize, responseDeserialize }] as const;
  });
  return Object.fromEntries(methods);
}
