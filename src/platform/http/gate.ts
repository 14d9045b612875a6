/** The account behind a request. */
export interface Caller {
  accountId: string
  admin: boolean
}

/** One request's standing with the rate limits. */
export interface Admission {
  /** Reserves processing units, or throws a 429. */
  spend(units: number): Promise<void>
  /** Keeps the units if the request succeeded, refunds them if not, and gives headers for the reply. */
  settle(succeeded: boolean): Promise<Record<string, string>>
}

/** What every route passes through before its handler runs. */
export interface Gate {
  /** `undefined` for a request without credentials; a 401 for one with bad credentials. */
  authenticate(authorization: string | undefined, address: string): Promise<Caller | undefined>
  /** Counts the request, or throws a 429. */
  admit(caller: Caller | undefined, address: string): Promise<Admission>
}
