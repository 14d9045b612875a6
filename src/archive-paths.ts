// The paths of files inside zip and tar archives, which are read in place.

export const isArchive = (path: string): boolean => /\.(zip|tar)$/i.test(path)

/** The folder that holds an archive's files. */
export const archiveRootOf = (path: string): string => `${path}!/`

/** For a path such as `a.zip!/b/c.tif`, the archive and the path in it. An archive inside another is not opened. */
export function splitArchivePath(path: string): [archive: string, inside: string] | undefined {
  const match = /\.(zip|tar)!\//i.exec(path)
  return match ? [path.slice(0, match.index + 4), path.slice(match.index + 6)] : undefined
}
