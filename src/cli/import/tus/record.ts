import { z } from 'zod'
import { AffixClientError } from '../../../client/error.js'

/** What tusd or @tus/server noted beside an upload's bytes. Neither keeps the offset in it up to date. */
export interface UploadRecord {
  writer: 'tusd' | '@tus/server'
  /** The record's key without its ending, which is where the bytes usually are. */
  stem: string
  id: string
  /** The size is null while the client has not declared it. */
  size: number | null
  metadata: Record<string, unknown>
  /** Whether the upload is one of the pieces of a concatenation. */
  isPartial: boolean
  createdAt?: string
  /** Only tusd writes these two: the id of the S3 multipart upload, and where the bytes are. */
  multipartId?: string
  storage?: Record<string, string>
}

const Size = z.int().nonnegative()

/** The FileInfo of tusd, which is the same in its versions 1 and 2, on disk and in S3. */
const Tusd = z.object({
  ID: z.string().min(1),
  Size,
  SizeIsDeferred: z.boolean().default(false),
  MetaData: z.record(z.string(), z.string()).nullish(),
  IsPartial: z.boolean().default(false),
  Storage: z.record(z.string(), z.string()).nullish(),
})

/** A server's own `onUploadCreate` may have put any JSON into the metadata. */
const TusServer = z.object({
  id: z.string().min(1),
  size: Size.nullish(),
  offset: z.number(),
  metadata: z.record(z.string(), z.unknown()).nullish(),
  creation_date: z.string().optional(),
})

export function parseRecord(bytes: Uint8Array, stem: string): UploadRecord {
  const json = jsonIn(bytes)
  // The metadata is taken from the JSON itself, because zod drops a key named __proto__.
  if (json?.ID === undefined) {
    const { id, size = null, creation_date: createdAt } = checked(TusServer, json)
    return {
      writer: '@tus/server',
      stem,
      id,
      size,
      metadata: json.metadata ?? {},
      isPartial: false,
      createdAt,
    }
  }
  const { ID, Size, SizeIsDeferred, IsPartial, Storage } = checked(Tusd, json)
  // In S3 an id is the object's name and the multipart upload's id, joined by a plus.
  const [, id = ID, multipartId] = (Storage?.Type !== 'filestore' && /^(.+)\+([^+]+)$/s.exec(ID)) || []
  return {
    writer: 'tusd',
    stem,
    id,
    size: SizeIsDeferred ? null : Size,
    metadata: json.MetaData ?? {},
    isPartial: IsPartial,
    multipartId,
    storage: Storage ?? undefined,
  }
}

export function damaged(fault: string): AffixClientError {
  return new AffixClientError('record_damaged', `Its record ${fault}.`)
}

function jsonIn(bytes: Uint8Array): ReturnType<typeof JSON.parse> {
  try {
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes))
  } catch {
    throw damaged(bytes.length === 0 ? 'is empty' : 'is cut short, or is not JSON')
  }
}

function checked<T>(schema: z.ZodType<T>, json: unknown): T {
  const { data, error } = schema.safeParse(json)
  if (!error) return data
  const member = error.issues[0]?.path.join('.')
  throw damaged(
    `is not one that tusd or @tus/server writes${member ? `: ${member} is missing or wrong` : ''}`,
  )
}
