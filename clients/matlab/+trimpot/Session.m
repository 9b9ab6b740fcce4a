classdef Session < handle
    %SESSION A Trimpot client for MATLAB and Octave. It calls the server with curl.
    %   session = trimpot.Session('http://127.0.0.1:50052', 'lna') opens an existing session.
    %   With 'Lease', a trial is ours for that many seconds; with 'Patience', an outage may last that many.
    %
    %   It reads TRIMPOT_TOKEN, and for https:// also TRIMPOT_CA, TRIMPOT_CERT, TRIMPOT_KEY and HTTPS_PROXY.
    %   A refusal, or an outage that outlasts the patience, is an error with an identifier like trimpot:not_found.
    %
    %   A trial is a struct of id, params, fidelity, settings, corners, attempt and, from BEST, the worst-case
    %   metrics. Its tables are containers.Map, since a name need not be a valid field name.

    properties (Access = private)
        Address
        Name
        Options
        Held = []  % the trial that RUN has not yet told
    end

    methods
        function self = Session(address, name, varargin)
            parser = inputParser();
            parser.addParameter('Lease', 3600, @(x) isnumeric(x) && isscalar(x));
            parser.addParameter('Patience', 3600, @(x) isnumeric(x) && isscalar(x));
            parser.parse(varargin{:});
            self.Options = parser.Results;
            self.Address = regexprep(char(address), '/+$', '');
            self.Name = char(name);
            if isempty(regexp(self.Address, '^https?://', 'once'))
                error('trimpot:invalid_argument', ...
                    '''%s'' is not the server''s HTTP address; write http://HOST:PORT', self.Address);
            end
            self.callBriefly('GetSession', struct());
        end

        function run(self, simulate)
            %RUN Tells simulate(trial, corner) for each corner of each trial, until the session is done.
            %   It returns the metrics, or raises error('trimpot:failure', why) if the design gave no result.
            %   Any other error, or Ctrl-C, gives the trial back at no cost.
            guard = onCleanup(@() giveBack(self));
            done = false;
            while ~done
                [trial, done] = self.ask(1, 20);
                if ~isempty(trial)
                    self.Held = trial;
                    self.finish(trial, simulate);
                    self.Held = [];
                end
            end
        end

        function [trials, done] = ask(self, count, wait)
            %ASK Up to COUNT trials, waiting up to WAIT seconds for the first. With none and not done, ask again.
            if nargin < 2, count = 1; end
            if nargin < 3, wait = 0; end
            % Not from rand, which the script may have seeded.
            [~, random_name] = fileparts(tempname());
            request = struct('count', count, 'waitSeconds', wait, 'leaseSeconds', self.Options.Lease, ...
                'requestId', [random_name, sprintf('-%.0f', 1000 * clock())], 'worker', worker_name());
            reply = self.call('Ask', request);
            trials = trials_of(reply);
            done = reply('done');
        end

        function tell(self, trial, corners)
            %TELL Takes each corner's metrics, as a struct or containers.Map of the same.
            %   NaN, Inf or [] is a metric that could not be measured.
            self.report(trial, corners, '');
        end

        function fail(self, trial, why)
            %FAIL The design gave no result. This costs budget, and steers the search away.
            if isempty(char(why)), why = 'failed'; end
            self.report(trial, struct(), char(why));
        end

        function release(self, trial)
            %RELEASE The tool is broken, not the design: the trial goes back at no cost.
            self.call('Release', struct('trialId', trial.id, 'attempt', trial.attempt));
        end

        function trials = best(self)
            %BEST The feasible trials that no other beats, best first.
            trials = trials_of(self.call('Best', struct()));
        end
    end

    % Not private, since Octave runs a clean-up outside the class.
    methods (Hidden)
        function giveBack(self)
            trial = self.Held;
            self.Held = [];
            if isempty(trial), return; end
            try
                self.callBriefly('Release', struct('trialId', trial.id, 'attempt', trial.attempt));
            catch  % the lease will run out instead
            end
        end
    end

    methods (Access = private)
        function finish(self, trial, simulate)
            corners = containers.Map();
            why = '';
            try
                for corner = keys(trial.corners)
                    corners(corner{1}) = simulate(trial, corner{1});
                end
            catch problem
                if ~strcmp(problem.identifier, 'trimpot:failure'), rethrow(problem); end
                why = problem.message;
            end
            try
                self.report(trial, corners, why);
            catch problem
                % If it already exists, our lease ran out and another worker was quicker.
                if ~strcmp(problem.identifier, 'trimpot:already_exists'), rethrow(problem); end
            end
        end

        function report(self, trial, corners, failure)
            [names, metrics] = trimpot.internal.entries(corners, 'corners');
            results = containers.Map();
            for k = 1:numel(names)
                trimpot.internal.entries(metrics{k}, ['corners.', names{k}]);
                result.metrics = metrics{k};
                results(names{k}) = result;
            end
            request = struct('trialId', trial.id, 'failure', failure);
            request.corners = results;
            self.call('Tell', request);
        end

        function reply = call(self, method, request)
            request.session = self.Name;
            reply = trimpot.internal.call_server(self.Address, method, request, self.Options.Patience, true);
        end

        % For the first call, where silence most likely means a wrong address, and for the last.
        function callBriefly(self, method, request)
            request.session = self.Name;
            trimpot.internal.call_server(self.Address, method, request, 5, false);
        end
    end
end

function name = worker_name()
    if exist('OCTAVE_VERSION', 'builtin')
        name = sprintf('%s:%d', gethostname(), getpid());
    else
        name = strtrim(['MATLAB ', getenv('HOSTNAME'), getenv('COMPUTERNAME')]);
    end
end

function trials = trials_of(reply)
    trials = struct('id', {}, 'params', {}, 'fidelity', {}, 'settings', {}, 'corners', {}, 'metrics', {}, ...
        'attempt', {});
    wires = reply('trials');
    for k = 1:numel(wires)
        wire = wires{k};
        trials(k).id = str2double(wire('id'));
        trials(k).params = wire('params');
        trials(k).fidelity = wire('fidelity');
        trials(k).settings = wire('settings');
        trials(k).attempt = wire('attempt');
        corners = containers.Map();
        for each = wire('corners')
            corner = each{1};
            corners(corner('name')) = corner('values');
        end
        trials(k).corners = corners;
        trials(k).metrics = containers.Map();
        if isKey(wire, 'outcome')
            outcome = wire('outcome');
            trials(k).metrics = outcome('metrics');
        end
    end
end
