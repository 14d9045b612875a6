import { Readable } from 'node:stream'
import * as s3 from '@aws-sdk/client-s3'
import type { FileRange } from '../../engine/files.js'
import { forbidden, SwathError, unreadable } from '../../errors.js'
import { describeRequestError, isRetryableStatus, RetryableError, withRetries } from '../http/retry.js'
import {
  type Bucket,
  type BucketEntry,
  type FileInfo,
  type Produce,
  rangeHeader,
  sizeInRange,
} from './bucket.js'

export interface S3Credentials {
  accessKeyId: string
  secretAccessKey: string
  region?: string | undefined
  /** An S3 server other than the operator's. Its host must be on the allow-list. */
  endpoint?: string | undefined
}

export interface S3Options {
  bucket: string
  prefix: string
  endpoint: string | undefined
  region: string
  /** If absent, the SDK finds the server's own credentials. */
  credentials?: S3Credentials | undefined
}

/** S3 allows 10,000 parts, so a file can be up to 80 GB. */
const PART_BYTES = 8 * 2 ** 20
const TIMEOUT_MS = 30_000
/** S3 sends `RequestTimeout` with status 400, and the others can come in the body of a 200. */
const RETRYABLE_ERRORS = ['RequestTimeout', 'SlowDown', 'InternalError', 'ServiceUnavailable']

type S3Object = { Bucket: string; Key: string }

const statusOf = (error: unknown) =>
  (error as Partial<s3.S3ServiceException>).$metadata?.httpStatusCode ?? 500

export class S3Bucket implements Bucket {
  readonly #client: s3.S3
  readonly #bucket: string
  readonly #prefix: string

  constructor({ bucket, prefix, endpoint, region, credentials }: S3Options) {
    this.#bucket = bucket
    this.#prefix = prefix
    this.#client = new s3.S3({
      region,
      endpoint,
      credentials: credentials && {
        accessKeyId: credentials.accessKeyId,
        secretAccessKey: credentials.secretAccessKey,
      },
      forcePathStyle: endpoint !== undefined,
      followRegionRedirects: endpoint === undefined,
      // The SDK's retries are off, because it does not retry an interrupted body.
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
        const Range = rangeHeader(offset, length)
        const response = await this.#client.getObject({ ...object, Range }, { abortSignal })
        const bytes = (await response.Body?.transformToByteArray()) ?? new Uint8Array()
        if (bytes.length < (response.ContentLength ?? 0)) throw new Error('the response was interrupted')
        const size = sizeInRange(response.ContentRange)
        // A server may ignore the range and send the whole file.
        const wanted = size === undefined ? bytes.subarray(offset) : bytes
        return { bytes: wanted.subarray(0, length), size: size ?? bytes.length, version: response.ETag ?? '' }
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
      const { ContentLength, ETag, LastModified } = await this.#client.headObject(object)
      return { size: ContentLength ?? 0, version: ETag ?? '', modified: LastModified }
    })
  }

  stream(key: string, range?: { start: number; end: number }): Promise<Readable | undefined> {
    return this.#call(key, async (object) => {
      const Range = range && `bytes=${range.start}-${range.end}`
      const { Body } = await this.#client.getObject({ ...object, Range })
      return Body instanceof Readable ? Body : undefined
    })
  }

  async *list(prefix: string, shallow: boolean): AsyncGenerator<BucketEntry> {
    let ContinuationToken: string | undefined
    const Delimiter = shallow ? '/' : undefined
    do {
      const page = await this.#call(prefix, ({ Bucket, Key }) =>
        this.#client.listObjectsV2({ Bucket, Prefix: Key, Delimiter, ContinuationToken }),
      )
      if (!page) throw unreadable(`The S3 bucket ${this.#bucket} does not exist.`)
      for (const { Key = '', Size = 0, LastModified } of page.Contents ?? []) {
        if (!Key.endsWith('/'))
          yield { key: Key.slice(this.#prefix.length), size: Size, modified: LastModified?.getTime() }
      }
      for (const { Prefix = '' } of page.CommonPrefixes ?? []) {
        yield { key: Prefix.slice(this.#prefix.length), size: 0 }
      }
      ContinuationToken = page.NextContinuationToken
    } while (ContinuationToken)
  }

  /** One PUT for a small file; a multipart upload, holding one part in memory, for a large one. */
  async write(key: string, produce: Produce, ContentType?: string): Promise<void> {
    const pending: Uint8Array[] = []
    const Parts: s3.CompletedPart[] = []
    let pendingBytes = 0
    let UploadId: string | undefined

    const send = async <T>(call: (object: S3Object) => Promise<T>): Promise<T> => {
      const response = await this.#call(key, call)
      if (!response) throw unreadable(`The S3 bucket ${this.#bucket} does not exist.`)
      return response
    }
    const uploadPart = async () => {
      // Some S3-compatible servers require all parts except the last to have the same size.
      const bytes = Buffer.concat(pending.splice(0))
      const part = { Body: bytes.subarray(0, PART_BYTES), PartNumber: Parts.length + 1 }
      pendingBytes -= part.Body.length
      pending.push(bytes.subarray(PART_BYTES))
      UploadId ??= (await send((o) => this.#client.createMultipartUpload({ ...o, ContentType }))).UploadId
      const { ETag } = await send((o) => this.#client.uploadPart({ ...o, ...part, UploadId }))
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
        await send((o) => this.#client.putObject({ ...o, Body, ContentType }))
        return
      }
      if (pendingBytes > 0) await uploadPart()
      const upload = { UploadId, MultipartUpload: { Parts } }
      await send((o) => this.#client.completeMultipartUpload({ ...o, ...upload }))
    } catch (error) {
      const abort = (object: S3Object) => this.#client.abortMultipartUpload({ ...object, UploadId })
      if (UploadId !== undefined) await send(abort).catch(() => {})
      throw error
    }
  }

  async remove(key: string): Promise<void> {
    await this.#call(key, (object) => this.#client.deleteObject(object))
  }

  async clear(folder: string): Promise<void> {
    for await (const { key } of this.list(folder, false)) await this.remove(key)
  }

  #call<T>(key: string, call: (object: S3Object) => Promise<T>): Promise<T | undefined> {
    const attempt = () =>
      call({ Bucket: this.#bucket, Key: this.#prefix + key }).catch((error) => {
        const status = statusOf(error)
        if (error instanceof SwathError) throw error
        if (isRetryableStatus(status) || RETRYABLE_ERRORS.includes(error.name))
          throw new RetryableError(describeRequestError(error), error.$response?.headers?.['retry-after'])
        if (status === 404) return undefined
        const failure = status === 403 ? forbidden : unreadable
        throw failure(`S3 rejected the request for ${key}: ${error.name}.`, { cause: error })
      })
    return withRetries(attempt, { errorPrefix: `Storage failed for ${key}: ` })
  }
}
