/** The result of converting a file that Swath cannot read in place. It is plain data. */
export type Conversion = { unavailable: string }

/** Converts a file in a bucket, unless that version of it was converted before. */
export type Convert = (href: string) => Promise<Conversion>
