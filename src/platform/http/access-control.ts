/** The account behind a request. */
export interface Caller {
  accountId: string
  admin: boolean
}

/** The rate-limit state of one request. */
export interface Admission {
  /** Reserves processing units, or throws a 429. */
  spend(units: number): Promise<void>
  /** Keeps the units if the request succeeded, and refunds them otherwise. Returns headers for the response. */
  settle(succeeded: boolean): Promise<Record<string, string>>
}

/** Authentication and rate limits, applied to every route before its handler runs. */
export interface AccessControl {
  /** `undefined` for a request without credentials; a 401 for one with bad credentials. */
  authenticate(authorization: string | undefined, address: string): Promise<Caller | undefined>
  /** Counts the request, or throws a 429. */
  admit(caller: Caller | undefined, address: string): Promise<Admission>
}
