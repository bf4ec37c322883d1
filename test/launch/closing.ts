import { onTestFinished } from 'vitest'

/** For plain vitest files: returns a resource, or the promise of one, and closes it when the test ends. */
export function closing(resource) {
  onTestFinished(() =>
    Promise.resolve(resource).then(
      (opened) => opened.close(),
      () => {},
    ),
  )
  return resource
}
