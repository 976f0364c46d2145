import type TypeScript from 'typescript';

import { typescript } from './compilers.js';
import type { Output } from './output.js';
import type { Projects } from './projects.js';
import { refusal, type Source } from './text.js';
import { createProgram, type Job } from './tsc-program.js';

/** "Decorators are not valid here", which tsc reports and then leaves out. */
const MISPLACED_DECORATOR = 1206;

/** Compiles one file, looking into its imports as tsc does. Types are not checked. */
export function compileWithTsc(source: Source, job: Job, projects: Projects): Output {
  const ts = typescript();
  const program = createProgram({ ...source, text: defineConstEnums(source.text) }, job, projects);
  const file = program.getSourceFile(source.path)!;

  const error: TypeScript.Diagnostic | undefined =
    program.getSyntacticDiagnostics(file)[0] ??
    program.getSemanticDiagnostics(file).find(({ code }) => code === MISPLACED_DECORATOR);
  if (error) {
    const message = ts.flattenDiagnosticMessageText(error.messageText, ' ');
    const cure =
      error.code === MISPLACED_DECORATOR && !program.getCompilerOptions().experimentalDecorators
        ? ' On a parameter, they need experimentalDecorators in a tsconfig.json that includes this file.'
        : '';
    throw refusal(source, error.start ?? 0, message + cure);
  }

  let [code, map] = ['', ''];
  program.emit(file, (name, text) => (name.endsWith('.map') ? (map = text) : (code = text)));
  if (!map) throw refusal(source, 0, 'this file has only declarations, so it cannot be run');
  return {
    code: code.replace(/\/\/# sourceMappingURL=.*\s*$/, ''),
    map: JSON.parse(map) as Output['map'],
  };
}

/** An importer that oxc compiles cannot inline the members, so the enum has to exist. */
function defineConstEnums(text: string): string {
  return text.replace(/(?<=^export\s+)declare(?=\s+const\s+enum\b)/gm, (word) =>
    ' '.repeat(word.length),
  );
}
