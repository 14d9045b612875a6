import { Readable } from 'node:stream'
import * as s3 from '@aws-sdk/client-s3'
import type { FileRange } from '../../engine/files.js'
import { forbidden, SwathError, unreadable } from '../../errors.js'
import { type Bucket, type FileInfo, type Produce, rangeHeader, sizeInRange } from './bucket.js'
import { withRetries } from './retry.js'

export interface S3Credentials {
  accessKeyId: string
  secretAccessKey: string
  region?: string | undefined
  /** Another S3 server than the operator's. Its host must be on the allow-list. */
  endpoint?: string | undefined
}

export interface S3Options {
  bucket: string
  prefix: string
  endpoint: string | undefined
  region: string
  /** When absent, the SDK finds the server's own. */
  credentials?: S3Credentials | undefined
}

/** S3 takes 10,000 parts, so a file can be 80 GB. */
const PART_BYTES = 8 * 2 ** 20
const TIMEOUT_MS = 30_000

const statusOf = (error: unknown) =>
  (error as Partial<s3.S3ServiceException>).$metadata?.httpStatusCode ?? 500

export class S3Bucket implements Bucket {
  readonly #client: s3.S3Client
  readonly #bucket: string
  readonly #prefix: string

  constructor({ bucket, prefix, endpoint, region, credentials }: S3Options) {
    this.#bucket = bucket
    this.#prefix = prefix
    this.#client = new s3.S3Client({
      region,
      endpoint,
      credentials: credentials && {
        accessKeyId: credentials.accessKeyId,
        secretAccessKey: credentials.secretAccessKey,
      },
      forcePathStyle: endpoint !== undefined,
      followRegionRedirects: endpoint === undefined,
      // We retry ourselves, since the SDK does not when a body breaks off.
      maxAttempts: 1,
      requestHandler: { connectionTimeout: 5000, socketTimeout: TIMEOUT_MS },
      // Many S3-compatible servers reject the SDK's trailing checksums.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
    })
  }

  read(key: string, offset: number, length: number): Promise<FileRange | undefined> {
    return this.#call(key, async (object) => {
      const abortSignal = AbortSignal.timeout(4 * TIMEOUT_MS)
      try {
        const command = new s3.GetObjectCommand({ ...object, Range: rangeHeader(offset, length) })
        const reply = await this.#client.send(command, { abortSignal })
        const bytes = (await reply.Body?.transformToByteArray()) ?? new Uint8Array()
        if (bytes.length < (reply.ContentLength ?? 0)) throw new Error('the reply broke off')
        const size = sizeInRange(reply.ContentRange)
        // A server may ignore the range and send the whole file.
        const wanted = size === undefined ? bytes.subarray(offset) : bytes
        return { bytes: wanted.subarray(0, length), size: size ?? bytes.length, version: reply.ETag ?? '' }
      } catch (error) {
        abortSignal.throwIfAborted()
        if (statusOf(error) !== 416) throw error
        const info = await this.stat(key)
        return info && { bytes: new Uint8Array(), size: info.size, version: info.version }
      }
    })
  }

  stat(key: string): Promise<FileInfo | undefined> {
    return this.#call(key, async (object) => {
      const reply = await this.#client.send(new s3.HeadObjectCommand(object))
      return { size: reply.ContentLength ?? 0, version: reply.ETag ?? '', modified: reply.LastModified }
    })
  }

  stream(key: string, range?: { start: number; end: number }): Promise<Readable | undefined> {
    return this.#call(key, async (object) => {
      const Range = range && `bytes=${range.start}-${range.end}`
      const { Body } = await this.#client.send(new s3.GetObjectCommand({ ...object, Range }))
      return Body instanceof Readable ? Body : undefined
    })
  }

  async *list(prefix: string, shallow: boolean): AsyncGenerator<{ key: string; size: number }> {
    let ContinuationToken: string | undefined
    do {
      const page = await this.#call(prefix, ({ Bucket, Key }) => {
        const Delimiter = shallow ? '/' : undefined
        return this.#client.send(
          new s3.ListObjectsV2Command({ Bucket, Prefix: Key, Delimiter, ContinuationToken }),
        )
      })
      for (const { Key = '', Size = 0 } of page?.Contents ?? []) {
        if (!Key.endsWith('/')) yield { key: Key.slice(this.#prefix.length), size: Size }
      }
      for (const { Prefix = '' } of page?.CommonPrefixes ?? []) {
        yield { key: Prefix.slice(this.#prefix.length), size: 0 }
      }
      ContinuationToken = page?.NextContinuationToken
    } while (ContinuationToken)
  }

  /** One PUT for a small file; a multipart upload, holding one part in memory, for a large one. */
  async write(key: string, produce: Produce, ContentType?: string): Promise<void> {
    const pending: Uint8Array[] = []
    const Parts: s3.CompletedPart[] = []
    let pendingBytes = 0
    let UploadId: string | undefined

    const send = async <T>(call: (object: { Bucket: string; Key: string }) => Promise<T>): Promise<T> => {
      const reply = await this.#call(key, call)
      if (!reply) throw unreadable(`The S3 bucket ${this.#bucket} does not exist.`)
      return reply
    }
    const uploadPart = async () => {
      // Some S3-compatible servers want all parts but the last of one size.
      const bytes = Buffer.concat(pending.splice(0))
      const part = { Body: bytes.subarray(0, PART_BYTES), PartNumber: Parts.length + 1 }
      pendingBytes -= part.Body.length
      pending.push(bytes.subarray(PART_BYTES))
      UploadId ??= (
        await send((o) => this.#client.send(new s3.CreateMultipartUploadCommand({ ...o, ContentType })))
      ).UploadId
      const { ETag } = await send((o) =>
        this.#client.send(new s3.UploadPartCommand({ ...o, ...part, UploadId })),
      )
      Parts.push({ ETag, PartNumber: part.PartNumber })
    }

    try {
      await produce(async (bytes) => {
        pending.push(bytes)
        pendingBytes += bytes.length
        while (pendingBytes >= PART_BYTES) await uploadPart()
      })
      if (UploadId === undefined) {
        const Body = Buffer.concat(pending)
        await send((o) => this.#client.send(new s3.PutObjectCommand({ ...o, Body, ContentType })))
        return
      }
      if (pendingBytes > 0) await uploadPart()
      const upload = { UploadId, MultipartUpload: { Parts } }
      await send((o) => this.#client.send(new s3.CompleteMultipartUploadCommand({ ...o, ...upload })))
    } catch (error) {
      if (UploadId !== undefined) {
        await send((o) => this.#client.send(new s3.AbortMultipartUploadCommand({ ...o, UploadId }))).catch(
          () => {},
        )
      }
      throw error
    }
  }

  async remove(key: string): Promise<void> {
    await this.#call(key, (object) => this.#client.send(new s3.DeleteObjectCommand(object)))
  }

  async clear(folder: string): Promise<void> {
    for await (const { key } of this.list(folder, false)) await this.remove(key)
  }

  #call<T>(
    key: string,
    call: (object: { Bucket: string; Key: string }) => Promise<T>,
  ): Promise<T | undefined> {
    return withRetries(key, async () => {
      try {
        return await call({ Bucket: this.#bucket, Key: this.#prefix + key })
      } catch (error) {
        const status = statusOf(error)
        if (error instanceof SwathError || status >= 500 || [408, 429].includes(status)) throw error
        if (status === 404) return undefined
        const refusal = status === 403 ? forbidden : unreadable
        throw refusal(`S3 refused access to ${key}: ${(error as Error).name}.`, { cause: error })
      }
    })
  }
}
