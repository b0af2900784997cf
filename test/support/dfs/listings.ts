/** List Blobs and List Paths. */
import { containerOf, type Call } from './call.js';
import { httpDate, metadataOf, ownership, type Item, type Listed } from './item.js';
import { leaseOf, tagCountOf } from './properties.js';
import { json, Refusal, type Reply } from './refusal.js';
import { segments } from './tree-namespace.js';
import { element, XML_DECLARATION } from './xml.js';

const MAX_PAGE = 5000;
const FILE_TIME_OF_1970_MS = 11_644_473_600_000;

/** A marker names the next entry, and tells whether its empty page has been served. */
function page(call: Call, prefix: string, delimited: boolean, marker: string | null, limit: string | null) {
  const { pageSize, emptyPages } = call.account.quirks;
  const { names } = containerOf(call);
  const parsed = /^([12])!(.*)$/.exec(marker || '1!');
  const size = Math.min(Number(limit ?? MAX_PAGE), pageSize, MAX_PAGE);
  if (!parsed || !(size > 0)) throw new Refusal('InvalidQueryParameterValue');
  const entries: Listed[] = [];
  if (emptyPages && parsed[1] === '1') return { entries, next: `2!${parsed[2]}` };
  for (const entry of names.list(prefix, delimited, Buffer.from(parsed[2]!, 'base64').toString())) {
    if (entries.length === size) return { entries, next: `1!${Buffer.from(entry.name).toString('base64')}` };
    entries.push(entry);
  }
  return { entries, next: undefined };
}

function propertiesXml(item: Item, hierarchical: boolean) {
  const { headers } = item;
  const lease = leaseOf(item);
  return (
    `<Properties><Creation-Time>${httpDate(item.created)}</Creation-Time>` +
    `<Last-Modified>${httpDate(item.modified)}</Last-Modified><Etag>${item.etag}</Etag>` +
    (hierarchical ? `<ResourceType>${item.children ? 'directory' : 'file'}</ResourceType>` : '') +
    `<Content-Length>${item.bytes.size}</Content-Length>` +
    element('Content-Type', headers['content-type'] ?? (item.children ? '' : 'application/octet-stream')) +
    element('Content-Encoding', headers['content-encoding']) +
    element('Content-Language', headers['content-language']) +
    '<Content-CRC64 />' +
    element('Content-MD5', headers['content-md5']) +
    element('Cache-Control', headers['cache-control']) +
    element('Content-Disposition', headers['content-disposition']) +
    `<BlobType>${item.type}</BlobType><AccessTier>${item.tier ?? 'Hot'}</AccessTier>` +
    (item.tier ? '' : '<AccessTierInferred>true</AccessTierInferred>') +
    `<LeaseStatus>${lease.status}</LeaseStatus><LeaseState>${lease.state}</LeaseState>` +
    (item.sealed ? '<Sealed>true</Sealed>' : '') +
    (item.scope ? element('EncryptionScope', item.scope) : '') +
    (tagCountOf(item) ? `<TagCount>${tagCountOf(item)}</TagCount>` : '') +
    '<ServerEncrypted>true</ServerEncrypted></Properties>'
  );
}

function metadataXml(item: Item) {
  const fields = Object.entries(metadataOf(item)).map(([name, value]) => element(name, value));
  return fields.length > 0 ? `<Metadata>${fields.join('')}</Metadata>` : '<Metadata />';
}

/** XML cannot hold these two characters, so Azure encodes a name that has one. */
const nameXml = (name: string) =>
  /[\ufffe\uffff]/.test(name) ? `<Name Encoded="true">${encodeURIComponent(name)}</Name>` : element('Name', name);

/**
 * On a hierarchical account a folder is a prefix with properties in a delimited listing, even when it is empty, and an
 * empty blob in any other.
 */
export function listBlobs(call: Call): Reply {
  const { account, query } = call;
  const delimiter = query.get('delimiter');
  if (delimiter && delimiter !== '/') throw new Refusal('NotImplemented');
  const withMetadata = query.get('include')?.split(',').includes('metadata');
  const prefix = query.get('prefix') ?? '';
  const { entries, next } = page(call, prefix, Boolean(delimiter), query.get('marker'), query.get('maxresults'));
  const blobs = entries.map(({ name, item, isPrefix }) => {
    if (!item) return `<BlobPrefix>${nameXml(name)}</BlobPrefix>`;
    const metadata = withMetadata && (!isPrefix || account.quirks.folderMetadata) ? metadataXml(item) : '';
    const fields = nameXml(name) + propertiesXml(item, account.hierarchical) + metadata;
    return isPrefix ? `<BlobPrefix>${fields}</BlobPrefix>` : `<Blob>${fields}<OrMetadata /></Blob>`;
  });
  const echoed = ['Prefix', 'Marker', 'MaxResults', 'Delimiter']
    .filter((name) => query.has(name.toLowerCase()))
    .map((name) => element(name, query.get(name.toLowerCase())!));
  const endpoint = `${call.secure ? 'https' : 'http'}://${call.headers.host}/${account.name}/`;
  const body =
    `${XML_DECLARATION}<EnumerationResults ServiceEndpoint="${endpoint}" ContainerName="${call.container}">` +
    `${echoed.join('')}<Blobs>${blobs.join('')}</Blobs>${element('NextMarker', next)}</EnumerationResults>`;
  return { status: 200, headers: { 'content-type': 'application/xml' }, body };
}

export function listPaths(call: Call): Reply {
  const { query } = call;
  const directory = segments(query.get('directory') ?? '').join('/');
  const top = containerOf(call).names.get(directory);
  if (!top) throw new Refusal('PathNotFound');
  const [prefix, delimited] = [directory && `${directory}/`, query.get('recursive') !== 'true'];
  const { entries, next } = top.children
    ? page(call, prefix, delimited, query.get('continuation'), query.get('maxResults'))
    : { entries: [{ name: directory, item: top }], next: undefined };
  const paths = entries.map(({ name, item }) => ({
    contentLength: String(item!.bytes.size),
    creationTime: `${item!.created + FILE_TIME_OF_1970_MS}0000`,
    etag: item!.etag,
    expiryTime: '0',
    ...(item!.children && { isDirectory: 'true' }),
    lastModified: httpDate(item!.modified),
    name: name.replace(/\/$/, ''),
    ...ownership(item!),
  }));
  return json(200, { paths }, { 'x-ms-continuation': next });
}
