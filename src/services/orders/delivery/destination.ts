// An order's destination and webhook. Both may contain secrets, which are stored apart from the request.
import { messageOf } from '../../../errors.js'
import {
  bucketHref,
  type HostAllowList,
  type S3Credentials,
  type Store,
} from '../../../platform/storage/index.js'
import type { OrderRequest } from '../api/schemas.js'
import { invalidField } from '../errors.js'

export interface Destination {
  /** Ends with a slash. The order's folder goes inside. */
  href: string
  credentials: S3Credentials | undefined
}

export interface Secrets {
  destination: Destination | undefined
  webhookUrl: string | undefined
}

const REDACTED = '<REDACTED>'
const SECRET_FIELD = /access_key/

function destinationOf({ delivery }: OrderRequest): Destination | undefined {
  const { amazon_s3: amazon, s3_compatible: other } = delivery ?? {}
  if (amazon && other) throw invalidField('delivery', 'give amazon_s3 or s3_compatible, not both.')
  const target = amazon ?? other
  if (!target) return undefined
  if (target.bucket.includes('/'))
    throw invalidField('delivery', 'a bucket name cannot contain a slash. Use path_prefix.')
  const accessKeyId = amazon?.aws_access_key_id ?? other?.access_key_id
  const secretAccessKey = amazon?.aws_secret_access_key ?? other?.secret_access_key
  const region = amazon?.aws_region ?? other?.region ?? undefined
  const folders = (target.path_prefix ?? '').split('/').filter((folder) => folder !== '' && folder !== '.')
  return {
    href: bucketHref(target.bucket, folders.map((folder) => `${folder}/`).join('')),
    credentials:
      accessKeyId && secretAccessKey
        ? { accessKeyId, secretAccessKey, region, endpoint: other?.endpoint }
        : undefined,
  }
}

/** Rejects a destination or a webhook that the caller may not use. */
export async function buildSecrets(
  order: OrderRequest,
  hosts: HostAllowList,
  storeWith: (credentials?: S3Credentials) => Promise<Store>,
): Promise<Secrets> {
  const destination = destinationOf(order)
  const webhookUrl = order.notifications?.webhook?.url
  const store = destination && (await storeWith(destination.credentials))
  const checks = {
    delivery: () => destination && store?.check(destination.href, 'write'),
    'notifications.webhook.url': () => webhookUrl !== undefined && hosts.check(withoutSecrets(webhookUrl)),
  }
  for (const [field, check] of Object.entries(checks)) {
    try {
      check()
    } catch (error) {
      throw invalidField(field, messageOf(error))
    }
  }
  return { destination, webhookUrl }
}

/** A webhook's credentials may be in its user or its query. */
function withoutSecrets(href: string): string {
  const url = URL.canParse(href) ? new URL(href) : undefined
  return url && url.origin !== 'null' ? url.origin + url.pathname : REDACTED
}

/** The request as it may be stored and shown. */
export function redacted(text: string): Record<string, unknown> {
  return JSON.parse(text, (key, value) => {
    if (typeof value !== 'string') return value
    return SECRET_FIELD.test(key) ? REDACTED : key === 'url' ? withoutSecrets(value) : value
  })
}
